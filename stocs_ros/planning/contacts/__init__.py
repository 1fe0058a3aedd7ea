"""Choosing where the manipulator touches, and measuring how much error those contacts tolerate."""
