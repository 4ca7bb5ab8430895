"""Maps over participants: means, agreement, atlases and visual fields."""
