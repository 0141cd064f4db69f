"""What real data needs beyond the paper. Each guard keeps its own state, and `_center` is its only caller."""
