"""The check of a round before it is filed, and the scores of a hub's other targets."""
