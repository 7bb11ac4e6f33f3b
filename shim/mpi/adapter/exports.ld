{ global: harl_start_adapter; local: *; };
