"""The files of relative gravimeters, and the tables that go with them."""
