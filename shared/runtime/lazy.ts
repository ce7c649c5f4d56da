/** Gives what `make` made when it was first asked. For what is slow to load or compile, and may never be needed. */
export function lazy<Value extends object>(make: () => Value): () => Value {
  let value: Value | undefined;
  return () => (value ??= make());
}
