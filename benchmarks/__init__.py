"""Speed against peers, in the same run. See docs/accuracy-and-speed.md."""
