"""An area's side of the agreement: what it declares of its border, and how it takes on the terms."""
