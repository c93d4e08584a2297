"""Find bursts and read what they announce. Always on 802.11a's 64 points."""
