"""Our blocks inside GNU Radio. Only `adapter` imports it, and only when a block is wrapped."""
