"""APs pool likelihood ratios, and use the decisions as further pilots."""
