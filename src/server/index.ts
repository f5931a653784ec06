export { WriteRefusedError } from '../support/errors'
