"""What every node needs: parameters, start-up and a clean exit."""
