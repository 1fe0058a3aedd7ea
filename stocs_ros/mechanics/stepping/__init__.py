"""The compiled time stepper behind the forward prediction."""
