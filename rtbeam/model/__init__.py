"""What both halves agree on: directions, the band, the array and how it responds."""
