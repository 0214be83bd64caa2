/** Calls the user's code, and tells `onThrow` what it throws before the connection closes over it. */
export function guardFactory<Arguments extends unknown[], Made extends object>(
  create: (...args: Arguments) => Made,
  onThrow: (error: unknown) => void,
): (...args: Arguments) => Made {
  const attempt = <T>(action: () => T): T => {
    try {
      return action();
    } catch (error) {
      onThrow(error);
      throw error;
    }
  };
  return (...args) => {
    const made = attempt(() => create(...args));
    // A proxy may not stand in for the methods of a frozen target, so its target is an empty object of the same class.
    return new Proxy(Object.create(made) as Made, {
      get(_, key) {
        const value = attempt(() => Reflect.get(made, key) as unknown);
        return typeof value === 'function'
          ? (...values: unknown[]) => attempt(() => Reflect.apply(value, made, values) as unknown)
          : value;
      },
      set: (_, key, value) => Reflect.set(made, key, value),
    });
  };
}
