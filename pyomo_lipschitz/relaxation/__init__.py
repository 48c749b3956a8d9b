"""What the master is told about each implicit constraint: excluded boxes, or pieces with cuts."""
