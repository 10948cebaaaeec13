// The browser's storage, which may be blocked or full. `area` is localStorage or sessionStorage.

export function recall(area, name) {
  try {
    return JSON.parse(window[area].getItem(`cpso.${name}`));
  } catch {
    return null;
  }
}

/** Whether the value was kept. Null removes it. */
export function keep(area, name, value) {
  try {
    window[area].removeItem(`cpso.${name}`);
    if (value !== null) window[area].setItem(`cpso.${name}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}
