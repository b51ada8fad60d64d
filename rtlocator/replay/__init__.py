"""Records played into inputs, as gateways would send them."""
