"""The rates of the uplink and of the downlink, and what the two share."""
