export async function charge(customer: string, month: number): Promise<void> {
  console.log(`Charged ${customer} for month ${month}`);
}
