"""The functions and result types that `piazzi` exports."""
