import { Saga } from 'jetmesh/workflow';
import { book, release } from './activities';

export function bookTrip(city: string): Promise<string> {
  return Saga.run(async (saga) => {
    for (const item of [`flight to ${city}`, `hotel in ${city}`, `car in ${city}`]) {
      saga.addCompensation(() => release(item));
      await book(item);
    }
    return `The trip to ${city} is booked`;
  });
}
