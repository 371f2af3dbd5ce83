"""Recurrent networks in PyTorch, trained across locations."""
