"""The broker: it updates z and λ, and decides when the areas agree. It sees only the ties."""
