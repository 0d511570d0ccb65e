"""All solutions of a square model, within its bounds."""
