// Talking to the service.

// Against the origin, because a browser refuses to fetch relative to an address that holds a password.
export const addressOf = (path) => new URL(path, location.origin + location.pathname);

export async function fetchJson(path, options) {
  const response = await fetch(addressOf(path), options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export const eventPath = (eventId) => `events/${encodeURIComponent(eventId)}`;
