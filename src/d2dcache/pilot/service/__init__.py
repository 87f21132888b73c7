"""The controller. `service.PilotService` has no clock and no network: `server` gives it both."""
