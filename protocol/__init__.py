"""What the parties say to each other, and how it travels. Knows no power system."""
