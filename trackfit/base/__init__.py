"""What every part uses: errors, checks, seeds, safe files, parallel work and display."""
