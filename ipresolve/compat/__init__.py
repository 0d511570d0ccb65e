"""Standing in for Ipopt: Pyomo's plugins, Ipopt's names, and the defaults of IDAES and WaterTAP."""
