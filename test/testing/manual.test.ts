import { importRecipe } from '../producers/recipe'

await importRecipe('A first test', 'testing')
