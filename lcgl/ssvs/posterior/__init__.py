"""What is computed from stored draws."""
