export * from '../support/property';
