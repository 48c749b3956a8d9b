"""What a search works on: nodes, the run around them, the gate that reduces and what verifies."""
