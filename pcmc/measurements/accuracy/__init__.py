"""The errors of the channel estimate and of the detected symbols."""
