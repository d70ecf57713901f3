// A setting that outlives a reload, where the browser allows that.

/** `area` is "localStorage" or "sessionStorage". With cookies blocked, even naming one throws. */
export function remembered(area, key) {
  const attempt = (use) => {
    try {
      return use(window[area]);
    } catch {
      return null;
    }
  };
  let value = attempt((storage) => storage.getItem(key));
  return {
    get: () => value,
    set(next) {
      value = next;
      attempt((storage) => (next === null ? storage.removeItem(key) : storage.setItem(key, next)));
    },
  };
}
