// The types by which a flow's state grows from step to step.

export type State = Record<string, unknown>;

/** What a step may return: the fields to merge into the state, or nothing. */
export type Changes = (object & { [Symbol.iterator]?: never }) | void;

type Flat<T> = { [K in keyof T]: T[K] } & {};

/** The fields that a function of result `R` sets. If it may return nothing, each is optional. */
export type FieldsOf<R> = [Exclude<R, void>] extends [never] ? {} : undefined extends R ? Partial<Exclude<R, void>> : R;

/** As `{ ...a, ...b }`. An optional field of `B` may leave that of `A` in place. */
export type Merge<A, B> = Flat<
  { [K in keyof A as K extends keyof B ? ({} extends Pick<B, K> ? K : never) : K]: A[K] | Required<B>[K & keyof B] } & {
    [K in keyof B as K extends keyof A ? ({} extends Pick<B, K> ? never : K) : K]: B[K];
  }
>;

/** The fields after a `when`, which takes one of two branches. Only fields that both branches set are certain. */
export type Either<A, B> = Flat<Partial<Omit<A, keyof B> & Omit<B, keyof A>> & { [K in keyof (A | B)]: (A | B)[K] }>;

export type Together<Made> = { [B in keyof Made]: (fields: Made[B]) => void }[keyof Made] extends (
  fields: infer All,
) => void
  ? All
  : never;

/** An error message, as a type, for each field that two branches both set. */
export type Conflicts<Made> = {
  [A in keyof Made & string]: {
    [B in Exclude<keyof Made & string, A>]: `The branches ${A} and ${B} both set ${keyof Made[A] &
      keyof Made[B] &
      string}`;
  }[Exclude<keyof Made & string, A>];
}[keyof Made & string];
