"""What a packet can be judged by. Each kind has a folder: how it is recognised, cleaned and learnt."""
