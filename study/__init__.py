"""The study file: its entries, their references and their order."""
