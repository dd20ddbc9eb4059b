"""The fixed tasks that give any policy one score, and their leaderboard."""
