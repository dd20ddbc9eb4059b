"""The neural networks: in torch for learning, and in compiled code for acting."""
