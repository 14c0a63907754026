"""Mathematics as text: read against a whitelist, and shown in a terminal or a notebook."""
