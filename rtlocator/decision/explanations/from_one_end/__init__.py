"""What one end's phasors can show. `rulings.py` lists the explanations in the order in which they are tried."""
