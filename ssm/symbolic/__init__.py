"""From a Model's equations to programs: discretisation, derivatives and rank."""
