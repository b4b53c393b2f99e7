"""Rules that steer a plant from its estimated state: LQR and MPC."""
