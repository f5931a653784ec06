export * from '../../server/page.mjs'
