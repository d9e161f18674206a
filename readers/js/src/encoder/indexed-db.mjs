// The default storage. IndexedDB runs transactions that write one after another, across all tabs.

const DATABASE = "dpset";
const STORE = "reports";

function openDatabase() {
  if (!globalThis.indexedDB) {
    throw new Error("there is no IndexedDB here to save the record in; pass a storage");
  }
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(DATABASE, 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE);
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

function transact(database, name, change) {
  return new Promise((resolve, reject) => {
    // With "strict", the transaction completes only once it is on the disk.
    const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
    transaction.oncomplete = resolve;
    transaction.onabort = () =>
      reject(new Error("the record could not be saved", { cause: transaction.error }));
    const store = transaction.objectStore(STORE);
    store.get(name).onsuccess = ({ target: { result: saved } }) => {
      try {
        const text = change(saved);
        if (text !== saved) store.put(text, name);
      } catch (error) {
        reject(error);
        transaction.abort();
      }
    };
  });
}

export const indexedDbStorage = {
  async update(name, change) {
    const database = await openDatabase();
    await transact(database, name, change).finally(() => database.close());
  },
};
