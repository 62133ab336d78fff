"""What the studies' figures are drawn with. Only `diagram` imports Matplotlib before it draws."""
