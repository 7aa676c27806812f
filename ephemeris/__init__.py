"""Where things are: time scales, observers, planets, elements, forces and the integrator."""
