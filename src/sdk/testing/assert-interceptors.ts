// This file is bundled with workflow code, so it reaches the engine only through a public entry.
import { ApplicationFailure, type WorkflowInterceptors } from '../workflow/index';

async function failOnAssertion<Input, Result>(input: Input, next: (input: Input) => Promise<Result>): Promise<Result> {
  try {
    return await next(input);
  } catch (error) {
    if ((error as Error | undefined)?.name !== 'AssertionError') throw error;
    const failure = ApplicationFailure.nonRetryable((error as Error).message, 'AssertionError');
    failure.stack = (error as Error).stack;
    throw failure;
  }
}

export function interceptors(): WorkflowInterceptors {
  return { inbound: [{ execute: failOnAssertion, handleSignal: failOnAssertion, handleUpdate: failOnAssertion }] };
}
