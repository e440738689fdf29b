"""The weight bank: what the designer hands to the engine."""
