"""What an operator does with an outlook: buy blocks, plan a day, and check the reserves later."""
