export * from '../core/address-scope.js';
