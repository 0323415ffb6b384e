"""What the uplink's and the downlink's rates share: clusters, combiners and their moments."""
