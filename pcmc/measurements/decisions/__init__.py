"""What decisions on the payload can tell of positions: only their errors tell anything."""
