import { createContext, type JSX } from 'preact';
import { useContext, useId } from 'preact/hooks';
import type { FieldError, Fields } from '../lib/fields';

export const FormContext = createContext<{ fields: Fields; refusal?: FieldError }>({ fields: {} });

/** What the open dialog's fields hold now, for a part of its body that depends on them. Empty at the first render. */
export function useFields(): Fields {
  return useContext(FormContext).fields;
}

interface FieldProps {
  name: string;
  label: string;
  hint?: string;
  initial?: string | number;
  placeholder?: string;
  required?: boolean;
  type?: 'text' | 'number' | 'password' | 'lines';
  /** Values and their labels, for a choice. */
  options?: Record<string, string>;
  suggestions?: string[];
}

export function Field({ label, hint, initial, type = 'text', options, suggestions, ...rest }: FieldProps): JSX.Element {
  const id = useId();
  const { refusal } = useContext(FormContext);
  const problem = refusal?.field === rest.name ? refusal.message : undefined;
  const common = { ...rest, id, 'aria-describedby': (problem ?? hint) && `${id}-hint`, 'aria-invalid': !!problem };
  const typed = { ...common, defaultValue: String(initial ?? ''), spellcheck: false };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...common}>
          {Object.entries(options).map(([value, text]) => (
            <option value={value} selected={value === initial}>
              {text}
            </option>
          ))}
        </select>
      ) : type === 'lines' ? (
        <textarea {...typed} rows={4} />
      ) : (
        <input {...typed} type={type as 'text'} step="any" list={suggestions && `${id}-list`} />
      )}
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((value) => (
            <option value={value} />
          ))}
        </datalist>
      )}
      {problem ? (
        <small id={`${id}-hint`} class="refusal" role="alert">
          {problem}
        </small>
      ) : (
        hint && <small id={`${id}-hint`}>{hint}</small>
      )}
    </div>
  );
}
